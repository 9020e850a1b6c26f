"""Brings alarms to Alertmanager and to webhooks, whatever is down in between."""
