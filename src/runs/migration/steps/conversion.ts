import type { Services } from '../../../drivers/services'
import type { Checkpoint } from '../../../serde/records/checkpoint'
import type { Logger } from '../../../support/logger'
import type { OutputRecord } from '../../../topology/stage'
import type { Run } from '../../run'

export interface MigrationPorts extends Pick<Services, 'log' | 'registry'> {
  readonly logger: Logger
}

/** Gives a halted task the state that today's stage starts from. The outputs commit with that checkpoint. */
export type Conversion = (
  stored: Checkpoint,
  run: Run,
  partition: number,
  ports: MigrationPorts,
) => Promise<{ checkpoint: Checkpoint; outputs: OutputRecord[] }>
