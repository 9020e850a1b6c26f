from support.broker import broker, installation

__all__ = ["broker", "installation"]
