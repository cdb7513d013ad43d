# Two controllers that run Siemens' LCom library. See docs/lcom.md for their settings.
mqtt:
  host: localhost

layouts:
  part_result:
    fields:
      - {name: serial, type: "String[20]"}
      - {name: good, type: Bool}
      - {name: torque, type: Real, unit: Nm}
  order:
    fields:
      - {name: number, type: DInt}
      - {name: quantity, type: Int}
  line_state:
    fields:
      - {name: speed, type: Real, unit: m/min}
      - {name: produced, type: DInt}

links:
  # An S7-1500 that is the TCP server. Each result is acknowledged once it is safe, each order is
  # reported as `acknowledged` once the PLC has it, and the PLC's clock is set every night.
  station:
    protocol: lcom
    connect: 192.0.2.10:3456
    lcom:
      time_sync: {send: daily, at: "03:00"}
    receive: {layout: part_result}
    send: {layout: order, mode: once}

  # An S7-300 with the V1 library that is the TCP client, and is told from here how to send.
  winder:
    protocol: lcom
    listen: 0.0.0.0:4000
    allow: [192.0.2.11]
    lcom:
      version: 1
      request: {mode: cyclic, cycle: 500ms}
      acknowledge: on_receipt # the next cycle brings the same again
    receive: {layout: line_state}
