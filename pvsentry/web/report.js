// The report's page: the fleet's days, and the chosen unit's data, unpacked when it is asked for.
"use strict";

{
  const RANGES = [[30, "30 days"], [90, "90 days"], [365, "Year"], [Infinity, "All"]];
  const packed = document.querySelectorAll('script[type="application/gzip"]');
  const [root, chosen, fleet] = ["timeline", "chosen", "fleet"].map((id) => document.getElementById(id));
  let timeline, wanted;

  const unpack = (text) => {
    const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Response(stream).json();
  };
  const loaded = fleet && unpack(fleet.textContent).then((data) => new EnergyAccount(data));

  /** `unit` is its number. An incident's `id`, or else a `span` of time, says where to look. */
  const show = async (choice) => {
    wanted = choice;
    const [data, account] = await Promise.all([unpack(packed[choice.unit].textContent), loaded]);
    if (wanted !== choice) return;
    const row = account?.units.find(({ key }) => key === +choice.unit);
    if (row) data.lanes.unshift(...account.lanes(row));
    const card = chosen && choice.id && document.querySelector(`.events [data-incident="${CSS.escape(choice.id)}"]`);
    chosen?.replaceChildren(...(card ? [card.cloneNode(true)] : []));
    if (timeline) timeline.update(data);
    else timeline = new Timeline(root, data);
    if (choice.span) timeline.zoom(...choice.span);
    else if (choice.id) timeline.focus(choice.id);
    else timeline.zoom();
    for (const button of document.querySelectorAll(".unit")) {
      button.ariaPressed = button.dataset.unit === String(choice.unit);
    }
    const select = document.getElementById("unit");
    if (select) select.value = choice.unit;
  };

  loaded?.then((account) => {
    const pick = ({ row, incident, from, to }) => {
      const span = from !== undefined && [account.time(row, from - 3), account.time(row, to + 3)];
      show({ unit: row.key, id: incident?.id, span });
      document.getElementById("plots").scrollIntoView();
    };
    const views = [new HeatMap(document.getElementById("heat-map"), pick), new Waterfall(document.getElementById("waterfall"), pick)];
    const offered = RANGES.filter(([days]) => days === Infinity || (days * 1.3 < account.columns * account.stride && days > 4 * account.stride));
    const buttons = offered.map(([days, text]) => {
      const button = h("button.button", text);
      button.onclick = () => {
        const from = Math.max(0, account.columns - Math.round(days / account.stride));
        views.forEach((view) => view.show(account, from, account.columns));
        buttons.forEach((other) => (other.ariaPressed = other === button));
        document.querySelectorAll(".dates").forEach((note) => (note.textContent = account.dates(from, account.columns)));
      };
      return button;
    });
    if (buttons.length > 1) document.getElementById("ranges").append(...buttons);
    buttons.at(-1).click();
  });

  document.addEventListener("click", ({ target }) => {
    const link = target.closest("[data-unit]");
    if (link) show({ ...link.dataset });
  });
  document.getElementById("unit")?.addEventListener("change", ({ target }) => show({ unit: target.value }));
  if (root) show({ unit: 0, ...document.querySelector(".job a")?.dataset });
}
