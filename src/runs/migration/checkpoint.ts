// Checkpoints of earlier formats, in today's shape.
import { RecordFormat, versionOf } from '../../serde/binary/record-format'
import { type Checkpoint, type LocalState, NO_EPOCH, checkpointFormat } from '../../serde/records/checkpoint'
import type { ChannelPartition } from '../../serde/records/channel'
import { upgradeFleetState } from './fleet-records'

interface Checkpoint1 extends Omit<Checkpoint, 'positions' | 'local'> {
  readonly positions: readonly (ChannelPartition & { readonly next: number; readonly resumeAt: number })[]
  readonly local: (LocalState & { readonly sealedThrough: number }) | null
}

const version1 = new RecordFormat<Checkpoint1>('Checkpoint', { file: 'v1/Checkpoint' })
const version2 = new RecordFormat<Checkpoint>('Checkpoint', { file: 'v2/Checkpoint', version: 2 })

export function decodeCheckpoint(bytes: Buffer): Checkpoint {
  if (versionOf(bytes) === 1) return fromVersion2(fromVersion1(version1.decode(bytes)))
  return versionOf(bytes) === 2 ? fromVersion2(version2.decode(bytes)) : checkpointFormat.decode(bytes)
}

function fromVersion2({ local, fleet, ...rest }: Checkpoint): Checkpoint {
  return {
    ...rest,
    fleet: fleet && upgradeFleetState(fleet),
    local: local && {
      ...local,
      windows: local.windows.map((pane) => ({ ...pane, isLate: false })),
      totals: { ...local.totals, late: 0 },
      recentTimes: Float64Array.of(local.eventTimeMs),
    },
  }
}

function fromVersion1({ positions, local, ...rest }: Checkpoint1): Checkpoint {
  return {
    ...rest,
    positions: positions.map(({ channel, partition, next, resumeAt }) => {
      return { channel, partition, processedTo: next, restoreFrom: resumeAt, leaderEpoch: NO_EPOCH }
    }),
    local: local && {
      ...local,
      watermark: local.sealedThrough,
      windows: local.windows.map((pane) => ({ ...pane, bufferedRows: null, savedRows: 0, saved: null })),
      partial: null,
    },
    fleet: null,
  }
}
