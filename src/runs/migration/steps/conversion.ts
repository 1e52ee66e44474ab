import type { Services } from '../../../drivers/services'
import type { Kernels } from '../../../kernels/kernels'
import type { Checkpoint } from '../../../serde/records/checkpoint'
import type { Logger } from '../../../support/logger'
import type { OutputRecord } from '../../../topology/stage'
import type { Run } from '../../run'

export interface MigrationPorts extends Pick<Services, 'log' | 'registry'> {
  readonly kernels: Kernels
  readonly logger: Logger
}

export interface HaltedTask {
  readonly run: Run
  readonly partition: number
  /** For what is too much for one transaction. An attempt that crashes leaves these behind. */
  readonly commit: (outputs: readonly OutputRecord[]) => Promise<void>
}

/** Gives a halted task the state that today's stage starts from. The outputs commit with that checkpoint. */
export type Conversion = (
  stored: Checkpoint,
  task: HaltedTask,
  ports: MigrationPorts,
) => Promise<{ checkpoint: Checkpoint; outputs: OutputRecord[] }>
