# UDP with a Siemens S7 (TUSEND, TURCV). See udp.md in the documentation.
layouts:
  weighing:
    fields:
      - {name: number, type: UDInt}
      - {name: weight, type: Real, unit: kg}
  tare:
    fields:
      - {name: weight, type: Real, unit: kg}

links:
  scale:
    protocol: udp
    listen: 0.0.0.0:2000
    allow: [192.0.2.30]
    connect: 192.0.2.30:2001
    receive: {layout: weighing}
    send: {layout: tare}
