# As much of OpenWrt's build system as the package's Makefile uses. It installs into ROOT.
INCLUDE_DIR := $(TOPDIR)/include
PKG_BUILD_DIR := src
CP := cp -fpR
INSTALL_DIR := install -d -m0755
INSTALL_BIN := install -m0755
INSTALL_DATA := install -m0644
INSTALL_CONF := install -m0600
Python3/CompileAll = $(PYTHON) -m compileall -q -b -d / $(1)
Python3/DeleteSourceFiles = find $(1) -name '*.py' -delete

define BuildPackage
$(eval $(Package/$(1)))
install:
	$(call Package/$(1)/install,$(ROOT))
	echo version $(PKG_VERSION)
	echo depends $(DEPENDS)
	echo conffiles $(strip $(Package/$(1)/conffiles))
endef
