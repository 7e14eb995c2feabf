"""wr3's tables on simulated Wi-Fi: what a mesh carries, against what the bound promises."""
