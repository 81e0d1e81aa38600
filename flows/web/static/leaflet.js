// Leaflet comes from the XStatic-Leaflet package, which the server mounts here.
export * from "/leaflet/leaflet-src.esm.js";
