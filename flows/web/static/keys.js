// Keyboard shortcuts. A button with data-key="n" or data-key="ctrl+z" is pressed by that key.

/** Start listening. `handlers` maps the names of any further keys to functions. */
export function listenForKeys(handlers = {}) {
  addEventListener("keydown", (event) => {
    if (event.altKey || !event.key) return;
    const name = keyName(event);
    const control = document.querySelector(`[data-key~="${CSS.escape(name)}"]`);
    const action = handlers[name] ?? (control && (() => control.click()));
    if (!action || isTyping(event.target, name)) return;
    event.preventDefault();
    action();
  });
}

function keyName(event) {
  const key = event.key.toLowerCase();
  if (!event.ctrlKey && !event.metaKey) return key;
  return `ctrl+${event.shiftKey ? "shift+" : ""}${key}`;
}

/** Tell whether the key is meant for the control that has the focus, and so is no shortcut. */
function isTyping(target, name) {
  if (name === "enter") return target.matches("input, select, button, a, summary, [role=button]");
  if (name === "escape" || !target.matches("input:not([type=checkbox]), select")) return false;
  // A height in a prompt has no letters, so letters still work as shortcuts there.
  return !(target.name === "height" && target.closest(".prompt") && /^(ctrl\+)?[a-z]$/.test(name));
}
