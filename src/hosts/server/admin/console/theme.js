// Light or dark: the system's choice, unless the viewer makes one.

import { select } from "./widgets.js";

const STORED = "cedargate.theme";
const root = document.documentElement;

export function restoreTheme() {
  try {
    root.dataset.theme = localStorage.getItem(STORED) ?? "";
  } catch {
    // Storage is blocked.
  }
}

export function themePicker() {
  const onchange = () => {
    root.dataset.theme = picker.value;
    try {
      localStorage.setItem(STORED, picker.value);
    } catch {
      // The choice lasts until a reload.
    }
  };
  const picker = select(
    [
      ["", "Auto"],
      ["light", "Light"],
      ["dark", "Dark"],
    ],
    { "aria-label": "Theme", onchange },
  );
  picker.value = root.dataset.theme ?? "";
  return picker;
}
