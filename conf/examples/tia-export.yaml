# An S7-1200 or S7-1500 sends the data block in Oven.db with TSEND_C. See walkthrough.md.
gateway:
  id: line1

mqtt:
  host: localhost

layouts:
  oven:
    source: Oven.db
    constants: {ZONE_COUNT: 2}   # a user constant, whose value the export lacks
    tune:
      beltSpeed: {unit: m/min}
      "zones[*].actual": {scale: 0.1, unit: °C}

links:
  oven:
    protocol: tcp
    listen: 0.0.0.0:2000
    allow: [192.0.2.10, 127.0.0.1]   # the PLC, and `plcbridge simulate`
    receive: {layout: oven}
