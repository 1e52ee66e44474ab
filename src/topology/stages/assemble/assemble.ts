import { release } from '../../../kernels/buffer-pool'
import type { Matrix } from '../../../kernels/matrix'
import type { LogRecord } from '../../../serde/records/log-record'
import { type Factor, type QBlock, factorFormat, qBlockFormat } from '../../../serde/records/pipeline'
import { type FactorAddress, SHARED_FACTOR, factorGroup, nodeName, qBlockRecord, rBlockRecord } from '../../messages'
import { descriptorOf } from '../../methods'
import { qRecords } from '../../q-rows'
import { type Channel, type ChannelPartition, type Output, type Stage, type StageContext, valueOf } from '../../stage'

export interface AssemblePorts {
  /** The stored factor, or null if it is not there yet. It does not wait. */
  readonly factor: (address: FactorAddress) => Promise<Buffer | null>
  /** Whether any factor that was just asked for in vain might yet be found by asking again. */
  readonly mayTurnUp: (addresses: readonly FactorAddress[]) => Promise<boolean>
  /** The input partitions that the task serves, which may grow in number. Null if it serves only its own. */
  readonly served: (() => Promise<readonly number[]>) | null
}

interface OpenedBlock {
  readonly block: QBlock
  /** The records for its rows of Q. `root` is the factor at the top of its tree. */
  readonly publish: (q: Matrix, root: readonly Matrix[]) => Output[]
}

export type BlockReader = (bytes: Buffer, context: StageContext) => OpenedBlock

const readBlock: BlockReader = (bytes, context) => {
  const block = qBlockFormat.decode(bytes)
  return { block, publish: (q) => qRecords(block, q, context) }
}

interface Waiting extends OpenedBlock {
  /** The factors found so far, from the block's own up toward the root of the tree. */
  readonly chain: Factor[]
  next: FactorAddress
}

/** Siblings in a tree share their ancestors, so the latest few are worth keeping. */
const KEPT_ANCESTORS = 8
const RETRY_MS = 500
const PARTITION_POLL_MS = 1000

/** Step 3 of TSQR: multiplies each tall block by its factor. While a factor is missing, the blocks wait in Kafka. */
export class AssembleStage implements Stage {
  private readonly waiting = new Map<string, Waiting>()
  private readonly ancestors = new Map<string, Factor>()
  private served: readonly number[] | undefined

  constructor(
    private readonly context: StageContext,
    private readonly ports: AssemblePorts,
    private readonly read: BlockReader = readBlock,
  ) {}

  sources(): ChannelPartition[] {
    const channels: Channel[] = this.context.method.rounds === 1 ? ['q-blocks'] : ['q-blocks', 'round-q-blocks']
    const partitions = this.served ?? [this.context.partition]
    return partitions.flatMap((partition) => channels.map((channel) => ({ channel, partition })))
  }

  async process({ channel, partition }: ChannelPartition, records: readonly LogRecord[]): Promise<number> {
    const context = { ...this.context, partition }
    const source = `${channel}/${partition}`
    for (const [taken, record] of records.entries()) {
      const head = this.waiting.get(source) ?? waitingFor(this.read(valueOf(record), context), context)
      this.waiting.set(source, head)
      if (!(await this.climb(head))) return taken
      this.waiting.delete(source)
      context.emit(assemble(head, context).finally(() => releaseBlock(head.block)))
    }
    return records.length
  }

  async tick(): Promise<number> {
    this.served = await this.ports.served?.()
    if (this.waiting.size > 0) return RETRY_MS
    return this.served ? PARTITION_POLL_MS : Infinity
  }

  unfinished(): Promise<boolean> {
    return this.ports.mayTurnUp(Array.from(this.waiting.values(), ({ next }) => next))
  }

  close(): void {
    for (const { block } of this.waiting.values()) releaseBlock(block)
  }

  /** True once the chain reaches the root. */
  private async climb(head: Waiting): Promise<boolean> {
    for (;;) {
      const key = `${head.next.group}/${head.next.name}`
      const bytes = this.ancestors.has(key) ? null : await this.ports.factor(head.next)
      const factor = bytes ? factorFormat.decode(bytes) : this.ancestors.get(key)
      if (factor === undefined) return false
      if (bytes && this.ancestors.size === KEPT_ANCESTORS) this.ancestors.clear()
      if (head.chain.length > 0 || head.next.name === SHARED_FACTOR) this.ancestors.set(key, factor)
      head.chain.push(factor)
      if (factor.parent === null) return true
      head.next = { group: head.next.group, name: factor.parent }
    }
  }
}

function waitingFor({ block, publish }: OpenedBlock, { settings, partition }: StageContext): Waiting {
  const name = descriptorOf(settings.algo).factorPerBlock ? nodeName({ level: 0, index: block.index }) : SHARED_FACTOR
  return { block, publish, chain: [], next: { group: factorGroup(block.window, block.round, partition), name } }
}

async function assemble({ block, publish, chain }: Waiting, context: StageContext): Promise<Output[]> {
  const { method, kernels, partition } = context
  const { window, round, index } = block
  const [root, ...below] = chain.toReversed()
  const done = index === root.blocks - 1 ? [{ release: factorGroup(window, round, partition) }] : []
  if (root.matrices.length === 0) return done

  let factor: readonly Matrix[] = root.matrices
  for (const { matrices } of below) factor = [await kernels.multiply(matrices[0], factor[0])]
  const { tall: matrix, summary } = await method.apply(block.matrix, factor, round, root.rowsBefore + block.firstRow)
  const next = { window, round: round + 1, partition, level: 0, index }
  const outputs = summary ? [qBlockRecord(partition, { ...block, ...next, matrix })] : publish(matrix, root.matrices)
  if (summary) outputs.push(rBlockRecord('round-r-blocks', { ...next, summary }))
  release(matrix.data)
  return [...outputs, ...done]
}

function releaseBlock({ matrix, sources }: QBlock): void {
  release(matrix.data)
  for (const { times } of sources) if (times.length > 0) release(times)
}
