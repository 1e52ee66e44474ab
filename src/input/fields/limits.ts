/** How deep records, arrays and maps may nest, in a schema or in data. */
export const MAX_NESTING = 100

/** The most values in one row of our own formats, and the most fields that are listed for any other record. */
export const MAX_FIELDS = 16_384

/** The most items or keys that are listed for one array or map, so that a waveform leaves room for other fields. */
export const MAX_LISTED_ITEMS = 4_096

export const MAX_NAME_LENGTH = 1_024
export const MAX_SCHEMA_BYTES = 4 * 1024 * 1024
export const MAX_JSON_BYTES = 4 * 1024 * 1024

/** The most values that one record of a fleet may unfold into. */
export const MAX_RECORD_SAMPLES = 1_000_000
/** The most samples in one record of a known producer, each of which has a name of its own. */
export const MAX_UNPACKED_SAMPLES = 250_000
