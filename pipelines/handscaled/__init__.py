"""Heights and surface codes scaled by hand from 1:50 000 sheets."""
