// Shows the view that the address names, and refreshes it every second.
"use strict";

const waitingAlarms = () => Object.values(server.needs_attention).reduce((sum, count) => sum + count, 0);

{
  const VIEWS = new Map([["/unit", UnitView], ["/alarm", AlarmView], ["/history", HistoryView]]);
  const [root, link, notices] = ["view", "link", "notices"].map((id) => document.getElementById(id));
  let view, timer;
  let turn = 0;

  const show = (tone, text, said) => {
    link.className = `dot ${tone}`;
    fill(link, text);
    fill(notices, said.map(({ severity, text }) => h(`p.warning.${severity}`, text)));
    root.classList.toggle("stale", tone !== "good");
  };

  const refresh = async () => {
    const mine = ++turn;
    clearTimeout(timer);
    try {
      server = await api("status");
      showVisitor(server.visitor);
      await view.refresh();
      show(...(server.connected ? ["good", "Live"] : ["critical", "No Kafka"]), server.notices);
      document.title = `${waitingAlarms() ? `(${waitingAlarms()}) ` : ""}${view.title} · pvsentry`;
    } catch (error) {
      if (error instanceof ApiError) show("neutral", "Live", [{ severity: "minor", text: error.message }]);
      else {
        const since = server ? ` This page is as it was at ${localTime(server.now)}.` : "";
        show("critical", "Offline", [{ severity: "critical", text: error.message + since }]);
        if (!(error instanceof NoAnswer)) throw error;
      }
    } finally {
      if (mine === turn) timer = setTimeout(refresh, document.hidden ? 10000 : 1000);
    }
  };

  const route = () => {
    const [path, fields = ""] = location.hash.slice(1).split("?");
    for (const plot of [view?.plot, view?.days]) plot?.timeline?.destroy();
    root.replaceChildren();
    view = new (VIEWS.get(path) ?? FleetView)(root, Object.fromEntries(new URLSearchParams(fields)));
    for (const item of document.querySelectorAll(".bar nav a")) {
      item.ariaCurrent = (item.hash === "#/history") === (path === "/history") ? "page" : null;
    }
    scrollTo(0, 0);
    refresh();
  };

  addEventListener("hashchange", route);
  document.addEventListener("acted", refresh);
  document.addEventListener("visibilitychange", refresh);
  route();
}
