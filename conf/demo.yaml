# What `./dev demo` runs: a press that reports its state and takes orders. The demo adds a broker
# of its own, and moves the link to a free port.

layouts:
  press_status:
    fields:
      - {name: running, type: Bool}
      - {name: strokes, type: UDInt}
      - {name: force, type: Real, unit: kN}
      - {name: oil_temperature, type: Int, scale: 0.1, unit: °C}
      - {name: part, type: "String[12]"}
  press_order:
    fields:
      - {name: order, type: "String[10]"}
      - {name: quantity, type: Int}
      - {name: force_limit, type: Real, unit: kN}

links:
  press:
    protocol: tcp
    listen: 127.0.0.1:2000
    receive: {layout: press_status}
    send: {layout: press_order}
