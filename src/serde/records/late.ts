// Rows that missed their window are published as further parts of it. The files in schemas/ say what each field means.
import type { DeviceQRows, SampleCounts } from './fleet'
import type { Summary } from './pipeline'
import { PublishedFormat } from './published'

/** What a part and the pieces of its Q have in common, and no other part has. */
export interface PartName {
  readonly key: string
  readonly window: number
  readonly first: Readonly<Record<'partition' | 'offset' | 'index' | 'timeMs', number>>
}

export interface LatePart extends PartName {
  readonly lastOffset: number
  readonly columns: readonly string[]
  readonly summary: Summary | null
  readonly rejected: number
  readonly samples: Readonly<SampleCounts>
  readonly statistics: Readonly<Record<string, number>>
}

export interface LateQRows extends PartName, DeviceQRows {
  readonly rowKeys: readonly (Buffer | null)[]
}

export const latePartsFormat = new PublishedFormat<{ parts: readonly LatePart[] }>('LateParts', { version: 3 })
export const lateQFormat = new PublishedFormat<{ pieces: readonly LateQRows[] }>('LateQ', { version: 3 })
