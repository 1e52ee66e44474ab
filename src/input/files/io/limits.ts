/** Fields in a file's row, chosen or not. A spreadsheet holds no more. */
export const MAX_FIELDS = 16_384

export const MAX_LINE_BYTES = 4 << 20

/** A quoted cell may hold line breaks if it ends this near the start of its row. */
export const MAX_QUOTED_BYTES = 64 << 10

/** One block of an Avro container, as stored and after decompression. */
export const MAX_BLOCK_BYTES = 64 << 20

/** How far ahead we look for a column's first value, and how much of a pipe we hold in order to look ahead at all. */
export const LOOK_AHEAD_BYTES = 64 << 20

export function mebibytes(bytes: number): string {
  return `${bytes / (1 << 20)} MiB`
}
