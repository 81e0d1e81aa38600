"""Using a terrain: profiles, horizons, viewsheds and derived surfaces."""

__all__: list[str] = []
