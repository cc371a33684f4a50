"""From the exports of sensors' apps to traces: one recording, or a folder of them."""
