"""Preparing Raspberry Pi OS to run softfall at boot. docs/provisioning.md lists what is changed."""
