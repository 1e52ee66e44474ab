"""Prints, as JSON, records in hex from the real encoders of several producers. Its argument is a scratch folder."""
import json, pathlib, sys


def influx():
    from influxdb_client import Point, WritePrecision

    point = Point("my disk").tag("host", "web 1").tag("path", "a,b=c").field("used, all", 3).field("share", 1.5e-7)
    point.field("note", 'a "b",\\ c=1\nd').field("ok", True)
    return point.time("2026-03-18T09:00:00Z", WritePrecision.NS).to_line_protocol().encode()


def otlp(delta):
    from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
    from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
    from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
    from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation, View
    from opentelemetry.sdk.resources import Resource

    kind = AggregationTemporality.DELTA if delta else AggregationTemporality.CUMULATIVE
    reader = InMemoryMetricReader(preferred_temporality={Counter: kind, Histogram: kind})
    views = [View(instrument_name="size", aggregation=ExponentialBucketHistogramAggregation())]
    resource = Resource({"host.name": "web-1", "telemetry.sdk.language": "python"})
    provider = MeterProvider([reader], resource, views=views)
    meter = provider.get_meter("pump")
    meter.create_gauge("flow").set(0.0, {"line": 2})
    meter.create_counter("strokes").add(12)
    meter.create_up_down_counter("level").add(-3)
    meter.create_histogram("wait").record(4.5)
    meter.create_histogram("size").record(8)
    return encode_metrics(reader.get_metrics_data())


def pump(folder):
    from grpc_tools import protoc

    (folder / "motor.proto").write_text('syntax = "proto3"; package plant; message Motor { float amps = 1; }')
    (folder / "pump.proto").write_text(
        """syntax = "proto3"; package plant;
        import "motor.proto"; import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
        message Other { int32 n = 1; }
        message Plant { message Pump {
          int64 id = 1; google.protobuf.Timestamp at = 2; double flow = 3; optional double temp = 4; Motor motor = 5;
          repeated sint64 axes = 6; google.protobuf.DoubleValue level = 7; int32 tilt = 8;
          map<string, double> more = 9;
        } }"""
    )
    standard = pathlib.Path(protoc.__file__).parent / "_proto"
    assert protoc.main(["", f"-I{folder}", f"-I{standard}", f"--python_out={folder}", "motor.proto", "pump.proto"]) == 0
    sys.path.insert(0, str(folder))
    from pump_pb2 import Plant

    parts = {"motor": {"amps": 2.5}, "axes": [-1], "level": {"value": 0}, "more": {"a": 1}}
    return Plant.Pump(id=-(2**60), at={"seconds": 2}, flow=0, tilt=-4, **parts)


def confluent(message):
    """The records of Confluent's serializer, and the schemas that it registers."""
    from confluent_kafka.schema_registry import SchemaRegistryClient
    from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
    from confluent_kafka.serialization import MessageField, SerializationContext

    client = SchemaRegistryClient.new_client({"url": "mock://"})
    serialize = ProtobufSerializer(type(message), client)
    value = serialize(message, SerializationContext("pumps", MessageField.VALUE))
    return value, {subject: client.get_latest_version(subject).schema.schema_str for subject in client.get_subjects()}


def main():
    from google.protobuf.json_format import MessageToJson

    message = pump(pathlib.Path(sys.argv[1]))
    framed, schemas = confluent(message)
    cumulative, delta = otlp(False), otlp(True)
    records = {
        "influx": influx(),
        "otlp": cumulative.SerializeToString(),
        "otlpJson": MessageToJson(cumulative).encode(),
        "otlpDelta": delta.SerializeToString(),
        "otlpDeltaJson": MessageToJson(delta, use_integers_for_enums=True).encode(),
        "protoc": message.SerializeToString(),
        "confluent": framed,
    }
    print(json.dumps({"records": {name: value.hex() for name, value in records.items()}, "schemas": schemas}))


main()
