"""The field's standard heuristics. They use only irsbench's public interface, as any other package would."""
