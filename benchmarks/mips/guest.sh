#!/bin/busybox sh
# The guest's first process. Each line that starts with "=" is a result.
/bin/busybox mkdir -p /proc /dev /tmp /var/netifd
/bin/busybox mount -t proc proc /proc
/bin/busybox mount -t devtmpfs devtmpfs /dev
/bin/busybox ln -sf busybox /bin/sh
/bin/busybox --install -s
export PATH=/usr/sbin:/usr/bin:/sbin:/bin SPAWN=1

now() { cut -d ' ' -f 1 /proc/uptime; }
finish() {
	cat /var/procd/log
	reboot -f
}
await() {
	local end=$(($(date +%s) + 150))
	while [ "$(date +%s)" -lt "$end" ]; do
		eval "$2" > /dev/null 2>&1 && echo "=$1 $(now)" && return
		sleep 1
	done
	echo "Waited in vain for: $2"
	wr3-agent --show
	finish
}
# BusyBox's shell would prefer its own `ip`, which knows no next-hop objects.
routes() { /bin/ip route show table 333; }
memory() { echo "=$1 $(awk '/VmRSS/ { print $2 }' "/proc/$(cat /var/procd/running)/status")"; }

modprobe e1000
ip link set lo up
for i in 0 1; do
	ip addr add 192.0.2.2/32 dev "eth$i"
	ip link set "eth$i" up
	echo "eth$i" > "/var/netifd/mesh$i"
done
# This stands for the routing daemon.
/bin/ip route add 192.0.2.1 via 192.0.2.1 dev eth0 onlink proto 42
sysctl -q -w net.ipv4.conf.all.forwarding=1 net.ipv6.conf.all.forwarding=1
sysctl -q -p /etc/sysctl.d/90-wr3.conf
cp /etc/wr3-agent/wr3-agent.uci /etc/config/wr3-agent

echo "=begun $(now)"
/etc/init.d/wr3-agent start
await listening "grep ':1CA5 ' /proc/net/udp"
await split "routes | grep nexthop"
routes
await delivered "ping -c 1 -W 1 192.0.2.1"
await counting "nft list table inet wr3_333"
sleep 10
memory resident
await sound "wr3-agent --show > /tmp/shown"
cat /tmp/shown

sed -i "/^config agent/a option table '334'" /etc/config/wr3-agent
/etc/init.d/wr3-agent reload
await reloaded "/bin/ip route show table 334 | grep nexthop"
memory resident_after

/etc/init.d/wr3-agent stop
await withdrawn '[ -z "$(/bin/ip route show table all proto 233; nft list tables)" ]'
finish
