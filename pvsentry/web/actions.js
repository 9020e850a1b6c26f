// Operators' actions. A button holds its request, and a dialog asks for what that lacks.
"use strict";

const SHELVES = { "1h": "1 hour", "8h": "8 hours", "1d": "1 day", "7d": "7 days", "30d": "30 days", "365d": "1 year" };
const ACTIONS = {
  acknowledge: { title: "Acknowledge", done: "Acknowledged", quick: true },
  unshelve: { title: "Unshelve", done: "Unshelved", quick: true },
  shelve: {
    title: "Shelve",
    done: "Shelved",
    help: "It stays on this page, and notifies no one until the time is up.",
  },
  label: {
    title: "Save the diagnosis",
    done: "Diagnosis saved",
    help: "On a fast stream the classifier learns from it, so give only what you have checked.",
  },
  rebaseline: {
    title: "Start a new baseline",
    done: "A new baseline starts with the unit's next data",
    help: "This ends the unit's open incidents, and takes what it does next as healthy. A fault that is still there would become normal, so do this only after the repair.",
  },
};

/** `about` names the subject in the dialog. `group` offers its ids in place of the request's. */
function actionButton(text, request, about, { primary = false, group = null } = {}) {
  if (server.visitor.role !== "operator") return null;
  const act = JSON.stringify({ text, request, about, group });
  return h(`button.button${primary ? ".primary" : ""}`, { "data-act": act }, text);
}

function acknowledgeButton(alarm, primary = false) {
  const request = { action: "acknowledge", ids: [alarm.id] };
  return actionButton("Acknowledge", request, `${alarm.title}, ${where(alarm)}`, { primary });
}

function showVisitor({ name, role, has_session }) {
  const who = name && h("span.soft", { title: `${name}, ${role}` }, role === "viewer" ? `${name} (viewer)` : name);
  fill(document.getElementById("visitor"), who, has_session && h("button.button", "Sign out"));
}

/** The user's name, or else that which this browser last acted under. Storage may be turned off. */
const operator = {
  get name() {
    if (server.visitor.name) return server.visitor.name;
    try {
      return localStorage.getItem("operator") ?? "";
    } catch {
      return "";
    }
  },
  set name(name) {
    if (server.visitor.name) return;
    try {
      localStorage.setItem("operator", name);
    } catch {}
  },
};

function toast(text, failed = false) {
  const element = document.getElementById("toast");
  Object.assign(element, { textContent: text, className: failed ? "failed" : "", hidden: false });
  clearTimeout(toast.timer);
  toast.timer = setTimeout(() => (element.hidden = true), failed ? 12000 : 4000);
}

async function send(request) {
  await api("actions", request);
  operator.name = request.by;
  toast(`${ACTIONS[request.action].done}, in the name of ${request.by}.`);
  document.dispatchEvent(new Event("acted"));
}

function ask({ text, request, about, group }) {
  const { title, help } = ACTIONS[request.action];
  const dialog = document.getElementById("dialog");
  const choice = (label, name, options, chosen) => {
    const option = ([value, words]) => h("option", { value, selected: value === chosen }, words);
    return h("label", label, h("select", { name }, Object.entries(options).map(option)));
  };
  const error = h("p.error", { role: "alert" });
  const cancel = h("button.button", { type: "button" }, "Cancel");
  const submit = h("button.button.primary", title);
  const scopes = group && { group: `All ${group.length} units`, one: "This unit only" };
  const form = h(
    "form.form",
    h("div", h("h2", { id: "dialog-title" }, text), h("p.soft", about)),
    help && h("p", help),
    request.action === "shelve" && choice("For how long", "duration", SHELVES, "8h"),
    request.action === "label" && choice("What it was", "kind", server.kinds, request.kind),
    scopes && choice("On", "scope", scopes, "group"),
    !server.visitor.name && h("label", "Your name", h("input", { name: "by", value: operator.name, required: "", maxlength: 200 })),
    h("label", "Note (optional)", h("input", { name: "note", maxlength: 1000, autocomplete: "off" })),
    error,
    h("footer", cancel, submit),
  );
  cancel.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const { scope, ...fields } = Object.fromEntries(new FormData(form));
    submit.disabled = true;
    try {
      await send({ by: operator.name, ...request, ...fields, ...(scope === "group" && { ids: group }) });
      dialog.close();
    } catch (failure) {
      error.textContent = failure.message;
    }
    submit.disabled = false;
  };
  dialog.replaceChildren(form);
  dialog.showModal();
}

document.addEventListener("click", async ({ target }) => {
  const button = target.closest("[data-act]");
  if (!button) return;
  const wish = JSON.parse(button.dataset.act);
  const { action, ids = [] } = wish.request;
  if (!ACTIONS[action].quick || ids.length > 1 || !operator.name) return ask(wish);
  button.disabled = true;
  await send({ ...wish.request, by: operator.name }).catch((error) => toast(error.message, true));
  button.disabled = false;
});
