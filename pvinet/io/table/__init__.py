"""The general table parser, which knows no device: `lines`, `cells`, a `layout`, `rows`, a `grid`, and so samples."""
