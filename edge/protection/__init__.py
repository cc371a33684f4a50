"""What watches beside the core and never holds a fire back: events, complaints, frames and the buzzer."""
