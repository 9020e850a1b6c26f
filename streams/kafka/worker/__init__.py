"""The worker, which runs the agents on partitions."""
