// Keyboard shortcuts. A button with data-key="n" or data-key="ctrl+z" is pressed by that key.

export function listenForKeys(others = {}) {
  addEventListener("keydown", (event) => {
    if (event.altKey || !event.key) return;
    const name = nameOf(event);
    const control = document.querySelector(`[data-key~="${CSS.escape(name)}"]`);
    const action = others[name] ?? (control && (() => control.click()));
    if (!action || isTyping(event.target, name)) return;
    event.preventDefault();
    action();
  });
}

function nameOf(event) {
  const key = event.key.toLowerCase();
  if (!event.ctrlKey && !event.metaKey) return key;
  return `ctrl+${event.shiftKey ? "shift+" : ""}${key}`;
}

/** Whether the key is for the control that has the focus. A height has no letters to type. */
function isTyping(target, name) {
  if (name === "enter") return target.matches("input, select, button, a, summary, [role=button]");
  if (name === "escape" || !target.matches("input:not([type=checkbox]), select")) return false;
  return !(target.name === "height" && target.closest(".prompt") && /^(ctrl\+)?[a-z]$/.test(name));
}
