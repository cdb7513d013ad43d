# A Schneider Premium with a TSX ETY 110 WS. See schneider.md in the documentation.
layouts:
  # Confirm the byte order with a known value: `plcbridge tap mixer` shows bytes and values.
  mixer_status:
    byte_order: little
    fields:
      - {name: batch, type: Int}
      - {name: temperature, type: Int, scale: 0.1, unit: °C}
  mixer_recipe:
    byte_order: little
    fields:
      - {name: recipe, type: Int}
      - {name: speed, type: Int, unit: rpm}

links:
  mixer:
    protocol: schneider
    connect: 192.0.2.20:5010
    schneider: {eom: 15}
    receive: {layout: mixer_status}
    send: {layout: mixer_recipe}
