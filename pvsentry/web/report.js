// The report's page: unpacks the chosen unit's data and shows it.
"use strict";

{
  const packed = document.querySelectorAll('script[type="application/gzip"]');
  const root = document.getElementById("timeline");
  let timeline, wanted;

  const unpack = (text) => {
    const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Response(stream).json();
  };

  const show = async (choice) => {
    wanted = choice;
    const data = await unpack(packed[choice.unit].textContent);
    if (wanted !== choice) return;
    if (timeline) timeline.update(data);
    else timeline = new Timeline(root, data);
    if (choice.id) timeline.focus(choice.id);
    else timeline.zoom();
    for (const button of document.querySelectorAll(".unit")) {
      button.ariaPressed = button.dataset.unit === choice.unit;
    }
  };

  for (const element of document.querySelectorAll("[data-unit]")) {
    element.addEventListener("click", () => show(element.dataset));
  }
  if (root) show({ unit: "0" });
}
