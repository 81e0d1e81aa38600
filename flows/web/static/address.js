// The address records the view, so that it can be bookmarked, reloaded or sent.

export function recall(name) {
  return entries().get(name);
}

/** An empty value is left out. */
export function record(values) {
  const all = entries();
  for (const [name, value] of Object.entries(values)) {
    if (value === null || value === "") all.delete(name);
    else all.set(name, value);
  }
  history.replaceState(null, "", `#${String(all).replace(/%2C|%2F/g, decodeURIComponent)}`);
}

/** Start from the recorded view, or else from `bounds`, and record every move. */
export function followMap(map, bounds, decimals) {
  map.on("moveend", () => {
    const { lat, lng } = map.getCenter();
    record({ map: [map.getZoom(), lat.toFixed(decimals), lng.toFixed(decimals)].join("/") });
  });
  const [zoom, ...centre] = (recall("map") ?? "").split("/").map(Number);
  if (centre.length === 2 && [zoom, ...centre].every(Number.isFinite)) map.setView(centre, zoom);
  else map.fitBounds(bounds);
}

function entries() {
  return new URLSearchParams(location.hash.slice(1));
}

// Only the user's own edits to the address raise this.
addEventListener("hashchange", () => location.reload());
