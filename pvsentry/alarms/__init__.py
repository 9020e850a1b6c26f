"""Alarms and operators' actions: the state behind the dashboard and its commands."""
