"""The OpenWrt package on an emulated MIPS router. See docs/openwrt.md."""
