/** How deep records, arrays and maps may nest, in a schema or in data. */
export const MAX_NESTING = 100

/** The fields of a row or a record, chosen or not. A spreadsheet holds no more. */
export const MAX_FIELDS = 16_384

/** The most items or keys that are listed for one array or map, so that a waveform leaves room for other fields. */
export const MAX_LISTED_ITEMS = 4_096

export const MAX_NAME_LENGTH = 1_024
export const MAX_SCHEMA_BYTES = 4 * 1024 * 1024
/** A record of text, a Protobuf message, or a line of a file. */
export const MAX_JSON_BYTES = 4 * 1024 * 1024
/** A quoted cell may hold line breaks if it ends this near the start of its row. */
export const MAX_QUOTED_BYTES = 64 << 10
/** How far ahead we look for a column's first value, and how much of a pipe we hold in order to look ahead at all. */
export const LOOK_AHEAD_BYTES = 64 << 20

/** The most values that one record of a fleet may unfold into. */
export const MAX_RECORD_SAMPLES = 1_000_000
/** The most samples in one record of a known producer, each of which has a name of its own. */
export const MAX_UNPACKED_SAMPLES = 250_000

export function mebibytes(bytes: number): string {
  return `${bytes / (1 << 20)} MiB`
}
