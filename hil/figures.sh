#!/usr/bin/env bash
# Prints the tables of docs/performance.md that depend on the models, from a folder of converted SFU traces.
set -euo pipefail

traces=${1:?usage: figures.sh TRACES [sensors|virtual|bluez|pty]...}
shift
arrivals=${SOFTFALL_DATA:-data}/captures/witmotion-two-sensor-arrivals.csv
[ $# -gt 0 ] || set -- sensors virtual bluez pty

# Status 3 is a broken budget, which the table shows.
faults() { edge-hil faults "$traces" "$@" | grep -E '^\||rig fell' || [ "${PIPESTATUS[0]}" = 3 ]; }

sensors() {
    echo "| Sensor and link | Falls in time | Median margin (ms) | Daily fires | Near-fall fires |"
    echo "|---|---|---|---|---|"
    for build in "witmotion pty usb" "node bluez ble-fast" "movella_dot bluez ble" "witmotion bluez ble" \
        "movesense bluez ble" "witmotion bluez arrivals"; do
        read -r sensor rig link <<<"$build"
        if [ "$link" = arrivals ]; then over=(--arrivals "$arrivals"); else over=(--link "$link"); fi
        row=$(edge-hil replay "$traces" --every 7 --accelerated --sensor "$sensor" --rig "$rig" "${over[@]}")
        echo "| \`$sensor\`, \`$link\` |$(grep '^| none ' <<<"$row" | cut -d'|' -f3-6 | tr -s ' ')|"
    done
}

for table in "$@"; do
    case $table in
    sensors) sensors ;;
    virtual) faults --every 3 --accelerated --rig bluez --jobs 2 ;;
    bluez) faults --every 43 --rig bluez --jobs 3 --fault={stall,unplug,bluez-dies,cpu-load} ;;
    pty) faults --every 43 --rig pty --jobs 3 --fault={stall,unplug,cpu-load} ;;
    *) echo "figures.sh: no table named $table" >&2 && exit 2 ;;
    esac
    echo
done
