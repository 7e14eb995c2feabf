#!/bin/sh
# Keeps an agent's rates_file current with the rate that a radio gives over SNMP.
#
#   snmp-rate.sh FILE HOST OID [PERCENT]
#
# OID must give bit/s. PERCENT is the share of that which the link really carries: 100 for a figure
# that is already a capacity, and about 50 for a Wi-Fi bit rate. The SNMP version and the community
# are those in snmp.conf, which keeps them out of the list of processes.
#
# While the radio does not answer, the file is left alone, and the agent soon calls it stale.
set -eu

if [ $# -lt 3 ] || [ $# -gt 4 ]; then
    echo "usage: $0 FILE HOST OID [PERCENT]" >&2
    exit 2
fi
file=$1 host=$2 oid=$3 percent=${4:-100}
case $percent in
    [1-9] | [1-9][0-9] | 100) ;;
    *) echo "$0: PERCENT must be a whole number from 1 to 100, not '$percent'" >&2; exit 2 ;;
esac
command -v snmpget >/dev/null || { echo "$0: snmpget is not installed" >&2; exit 1; }

# The agent may run as another user.
umask 022
mkdir -p "$(dirname "$file")"
trap 'rm -f "$file.new"' EXIT
trap exit INT TERM
complaint=

while :; do
    # The options ask for the bare value, with no MIBs loaded, and wait a second at most.
    answer=$(snmpget -m '' -OqvU -t 1 -r 0 "$host" "$oid" 2>&1 | tail -n 1 | tr -d '"')
    case $answer in
        '' | 0* | *[!0-9]*)
            [ "$answer" = "$complaint" ] || echo "$0: no rate from $host: $answer" >&2
            complaint=$answer
            ;;
        *)
            # A rename replaces the file in one step, so the agent never sees half of it.
            echo "{\"capacity\": \"$((answer * percent / 100)) bit/s\"}" >"$file.new"
            mv -f "$file.new" "$file"
            complaint=
            ;;
    esac
    sleep 1
done
