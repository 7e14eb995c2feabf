# netifd's stand-in. A logical interface is up while a file of its name holds its device.
network_get_device() {
	[ -f "/var/netifd/$2" ] && read -r "$1" < "/var/netifd/$2"
}
