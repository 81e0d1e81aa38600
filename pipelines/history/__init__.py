"""A data base's past and its copies: rollback, patches and updates."""
