"""Factor copulas: the copulas of maps of independent latent variables."""
