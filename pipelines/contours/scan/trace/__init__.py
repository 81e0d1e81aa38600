"""From ink to whole lines that know their neighbours."""
