import java.math.BigDecimal;
import java.util.Map;
import org.apache.kafka.connect.data.*;
import org.apache.kafka.connect.json.JsonConverter;

/** Prints a row as Kafka Connect's JsonConverter writes it, once in each format of decimals. */
public class ConnectRecord {
  public static void main(String[] arguments) {
    Schema schema = SchemaBuilder.struct()
        .field("pump", Schema.INT64_SCHEMA)
        .field("at", Timestamp.SCHEMA)
        .field("day", Date.SCHEMA)
        .field("shift", Time.SCHEMA)
        .field("vib", Decimal.schema(4))
        .field("temp", Schema.OPTIONAL_FLOAT64_SCHEMA)
        .field("costs", SchemaBuilder.map(Schema.STRING_SCHEMA, Decimal.schema(1)).build())
        .build();
    Struct row = new Struct(schema)
        .put("pump", 9007199254740993L)
        .put("at", new java.util.Date(5000))
        .put("day", new java.util.Date(86_400_000))
        .put("shift", new java.util.Date(3_600_000))
        .put("vib", new BigDecimal("-2.0625"))
        .put("costs", Map.of("oil", new BigDecimal("12345678901234567890.5")));
    for (String decimals : new String[] {"BASE64", "NUMERIC"}) {
      JsonConverter converter = new JsonConverter();
      converter.configure(Map.of("decimal.format", decimals), false);
      System.out.println(new String(converter.fromConnectData("pumps", schema, row)));
    }
  }
}
