import { releaseEach } from '../kernels/buffer-pool'
import type { OutgoingRecord, TopicPartition, Writer } from '../log/log'
import { type Checkpoint, checkpointFormat } from '../serde/records/checkpoint'
import { splitValue } from '../serde/records/parts'
import { parseFactorKey } from '../topology/messages'
import type { Channel, Emit, Output, OutputRecord } from '../topology/stage'
import type { TaskContext, TaskId } from './task-context'

/** Roughly the memory that a computation under way takes, and a record beyond its value. They bound the number of both. */
const PROMISE_BYTES = 32 << 10
const RECORD_BYTES = 1024
const PUBLISHED: readonly Channel[] = [
  'results',
  'q',
  'late',
  'late-q',
  'dead-letters',
  'scores',
  'alarms',
  'incidents',
]

/** Collects a task's outputs while its last transaction is still under way, so that a backlog makes large ones. */
export class Outbox {
  /** Roughly how much work and memory the collected outputs stand for. */
  bytes = 0
  private pending: Parameters<Emit>[0][] = []

  constructor(
    private readonly task: TaskId,
    private readonly context: TaskContext,
  ) {}

  get size(): number {
    return this.pending.length
  }

  readonly emit: Emit = (outputs) => {
    this.pending.push(outputs)
    if ('then' in outputs) {
      this.bytes += PROMISE_BYTES
      // The commit reports a failure; until then it must not count as unhandled.
      outputs.catch(() => {})
    } else {
      for (const output of outputs) this.bytes += 'value' in output ? output.value.length + RECORD_BYTES : 0
    }
  }

  /**
   * Empties the outbox at once, and commits what was in it together with the checkpoint. Redis is written after that,
   * and then `onCommitted` is called. Its records are valid only during the call.
   */
  async commit(
    write: Writer['commit'],
    checkpoint: Checkpoint,
    onCommitted: (records: OutgoingRecord[]) => void,
  ): Promise<void> {
    const { run } = this.context
    const outputs = await this.collect()
    const sent = outputs.filter((output) => 'value' in output)
    const records: OutgoingRecord[] = []
    for (const output of sent) this.addRecords(records, run.at(output), output, PUBLISHED.includes(output.channel))
    const saved = { key: 'checkpoint', value: checkpointFormat.encode(checkpoint) }
    this.addRecords(records, run.checkpoints(this.task.stage, this.task.partition), saved, false)
    try {
      await write(records)
      await this.updateCache(outputs)
      onCommitted(records)
    } finally {
      releaseValues([saved, ...sent, ...records])
    }
  }

  /** For a task that has ended with outputs that it will never commit. */
  async discard(): Promise<void> {
    const outputs = await this.collect().catch((): Output[] => [])
    releaseValues(outputs.filter((output) => 'value' in output))
  }

  private async collect(): Promise<Output[]> {
    const pending = this.pending
    this.pending = []
    this.bytes = 0
    const outputs: Output[] = []
    for (const some of pending) for (const output of 'then' in some ? await some : some) outputs.push(output)
    return outputs
  }

  private async updateCache(outputs: readonly Output[]): Promise<void> {
    const { cache } = this.context
    const factors = outputs.filter((output) => 'value' in output).filter(({ channel }) => channel === 'factors')
    const released = outputs.filter((output) => 'release' in output).map(({ release }) => release)
    if (factors.length > 0)
      await cache?.put(factors.map(({ key, value }) => ({ ...parseFactorKey(String(key)), value })))
    if (released.length > 0) await cache?.drop(released)
  }

  private addRecords(
    records: OutgoingRecord[],
    { topic, partition }: TopicPartition,
    output: Pick<OutputRecord, 'key' | 'value'>,
    published: boolean,
  ): void {
    const { run, tuning } = this.context
    const key = typeof output.key === 'string' ? Buffer.from(output.key) : output.key
    const parts = splitValue(output.value, published ? run.manifest.schemaIds : {}, tuning.messageBytes)
    for (const value of parts) records.push({ topic, partition, key, value })
  }
}

/** Records may share a value: one that was not split has its output's own. */
function releaseValues(records: readonly { readonly value: Buffer }[]): void {
  releaseEach(records.map(({ value }) => value))
}
