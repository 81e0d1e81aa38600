// Keep the page's state in the fragment of its URL, so that a view can be bookmarked, reloaded or
// sent to someone.

/** Return the text that is stored under a name, or null. */
export function readFromUrl(name) {
  return urlState().get(name);
}

/** Store some values by name. A value that is null or empty is removed. */
export function saveInUrl(values) {
  const state = urlState();
  for (const [name, value] of Object.entries(values)) {
    if (value === null || value === "") state.delete(name);
    else state.set(name, value);
  }
  // Commas and slashes are left unescaped, so that places stay readable.
  history.replaceState(null, "", `#${String(state).replace(/%2C|%2F/g, decodeURIComponent)}`);
}

/** Start from the view in the URL, or else from `bounds`, and save each move there. */
export function syncMapWithUrl(map, bounds, decimals) {
  map.on("moveend", () => {
    const { lat, lng } = map.getCenter();
    saveInUrl({ map: [map.getZoom(), lat.toFixed(decimals), lng.toFixed(decimals)].join("/") });
  });
  const [zoom, ...centre] = (readFromUrl("map") ?? "").split("/").map(Number);
  if (centre.length === 2 && [zoom, ...centre].every(Number.isFinite)) map.setView(centre, zoom);
  else map.fitBounds(bounds);
}

function urlState() {
  return new URLSearchParams(location.hash.slice(1));
}

// This event fires only when the user edits the URL, and not for `replaceState`.
addEventListener("hashchange", () => location.reload());
