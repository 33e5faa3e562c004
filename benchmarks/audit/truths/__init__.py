"""Random models, each beside its own mathematics. skcopula only builds them here."""
