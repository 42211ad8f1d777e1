"""The unattended node: serial link, archive, service and telemetry."""
