# The agent as an OpenWrt package. `make agent-wheel` writes a feed to dist/openwrt, in which this
# file has its version, and src/lib beside it has the agent and its libraries.

include $(TOPDIR)/rules.mk

PKG_NAME:=wr3-agent
PKG_VERSION:=@VERSION@
PKG_RELEASE:=1

PKG_BUILD_DEPENDS:=python3/host
PYTHON3_PKG_BUILD:=0

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/python/python3-package.mk

define Package/wr3-agent
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=Node agent of wr3, a routing controller for meshes
  PKGARCH:=all
  DEPENDS:=+kmod-vxlan +nftables-json +python3-light +python3-codecs +python3-logging \
	+python3-openssl +python3-urllib +python3-uuid
endef

define Package/wr3-agent/description
  Finds this node's neighbours, measures its links, and installs wr3's routes
  above those of the routing daemon.
endef

define Package/wr3-agent/conffiles
/etc/config/wr3-agent
/etc/wr3-agent/
endef

Build/Compile:=

# The libraries have a folder of their own, because the feed's paho-mqtt is too old for the agent.
# Only bytecode is installed: a router would otherwise compile the sources at every start.
define Package/wr3-agent/install
	$(INSTALL_DIR) $(1)/usr/lib/wr3-agent
	$(CP) $(PKG_BUILD_DIR)/lib/* $(1)/usr/lib/wr3-agent/
	$(call Python3/CompileAll,$(1)/usr/lib/wr3-agent)
	$(call Python3/DeleteSourceFiles,$(1)/usr/lib/wr3-agent)
	$(INSTALL_DIR) $(1)/usr/bin $(1)/etc/init.d $(1)/etc/config $(1)/etc/sysctl.d
	$(INSTALL_BIN) ./files/wr3-agent.sh $(1)/usr/bin/wr3-agent
	$(INSTALL_BIN) ./files/wr3-agent.init $(1)/etc/init.d/wr3-agent
	$(INSTALL_CONF) ./files/wr3-agent.config $(1)/etc/config/wr3-agent
	$(INSTALL_DATA) ./files/90-wr3.conf $(1)/etc/sysctl.d/
endef

$(eval $(call BuildPackage,wr3-agent))
