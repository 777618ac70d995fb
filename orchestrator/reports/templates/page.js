"use strict";
const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];

function enableStepping({ names, summaries, notes, choices }) {
  const slider = one("#step");
  const menu = one("#choice");
  const shares = all(".share");

  function show(wanted) {
    slider.value = wanted;
    const step = slider.valueAsNumber; // the slider keeps it within range
    const { looks, nodes } = choices[menu.selectedIndex];
    all(".hop").forEach((hop, index) => {
      const look = looks[index];
      hop.setAttribute("class", `hop ${look ? look.role : "unused"}`);
      hop.classList.toggle("idle", Boolean(look) && !look.widths[step]);
      hop.setAttribute("stroke-width", look ? look.widths[step] : 0);
      shares[index].textContent = look ? look.labels[step] : "";
    });
    all(".node").forEach((node, index) => node.classList.toggle("aside", !nodes.includes(index)));
    for (const element of all("[data-steps]")) {
      element.classList.toggle("now", element.dataset.steps.split(" ").includes(String(step)));
    }
    one("#status strong").textContent = `${names[step]}:`;
    one("#status span").textContent = `${summaries[step]}. ${notes[step]}`;
    slider.setAttribute("aria-valuetext", names[step]);
    // A truly disabled button would drop the keyboard's focus.
    one("#back").setAttribute("aria-disabled", step === 0);
    one("#next").setAttribute("aria-disabled", step === names.length - 1);
  }

  one("#back").onclick = () => show(slider.valueAsNumber - 1);
  one("#next").onclick = () => show(slider.valueAsNumber + 1);
  slider.oninput = menu.onchange = () => show(slider.valueAsNumber);
  one(".controls").hidden = false;
  show(0);
}

function enableSaving(figure) {
  const button = document.createElement("button");
  Object.assign(button, { type: "button", className: "save", textContent: "Save SVG" });
  button.setAttribute("aria-label", `Save SVG of ${figure.dataset.name}`);
  button.onclick = () => {
    const text = new XMLSerializer().serializeToString(figure.querySelector("svg"));
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
    link.download = `${figure.dataset.name}.svg`;
    link.click();
  };
  figure.querySelector("figcaption").prepend(button);
}

if (one("#step-data")) enableStepping(JSON.parse(one("#step-data").textContent));
all("figure").forEach(enableSaving);
