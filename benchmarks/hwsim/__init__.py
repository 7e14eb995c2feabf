"""Agents on a real Wi-Fi stack: Debian's kernel with mac80211_hwsim, in QEMU."""
