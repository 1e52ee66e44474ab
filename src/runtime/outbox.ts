import { releaseEach } from '../kernels/buffer-pool'
import type { OutgoingRecord, TopicPartition, Writer } from '../log/log'
import { type Checkpoint, checkpointFormat } from '../serde/records/checkpoint'
import { splitValue } from '../serde/records/parts'
import { parseFactorKey } from '../topology/messages'
import type { Channel, Emit, Output, OutputRecord } from '../topology/stage'
import type { TaskScope } from './task-context'

/** Roughly the memory that a computation under way takes, and a record beyond its value. They bound the number of both. */
const PROMISE_BYTES = 32 << 10
const RECORD_BYTES = 1024
const PUBLISHED = new Set<Channel>(['results', 'q', 'late', 'late-q', 'dead-letters', 'scores', 'alarms', 'incidents'])

/** Collects a task's outputs while its last transaction is still under way, so that a backlog makes large ones. */
export class Outbox {
  /** Roughly how much work and memory the collected outputs stand for. */
  bytes = 0
  private pending: Parameters<Emit>[0][] = []

  constructor(private readonly scope: TaskScope) {}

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
    const { id, run, tuning } = this.scope
    const outputs = await this.collect()
    const sent = outputs.filter((output) => 'value' in output)
    const saved = { key: 'checkpoint', value: checkpointFormat.encode(checkpoint) }
    const records: OutgoingRecord[] = []
    const split: Buffer[] = []
    function add({ topic, partition }: TopicPartition, output: Pick<OutputRecord, 'key' | 'value'>, ids = {}): void {
      const key = typeof output.key === 'string' ? Buffer.from(output.key) : output.key
      const values = splitValue(output.value, ids, tuning.messageBytes)
      for (const value of values) records.push({ topic, partition, key, value })
      if (values.length > 1) split.push(output.value)
    }
    for (const output of sent) add(run.at(output), output, PUBLISHED.has(output.channel) ? run.manifest.schemaIds : {})
    add(run.checkpoints(id.stage, id.partition), saved)
    try {
      await write(records)
      await this.updateCache(outputs)
      onCommitted(records)
    } finally {
      releaseEach(records.map(({ value }) => value).concat(split))
    }
  }

  /** For a task that has ended with outputs that it will never commit. */
  async discard(): Promise<void> {
    const outputs = await this.collect().catch((): Output[] => [])
    releaseEach(outputs.flatMap((output) => ('value' in output ? [output.value] : [])))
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
    const { cache } = this.scope
    const factors = outputs.filter((output) => 'value' in output).filter(({ channel }) => channel === 'factors')
    const released = outputs.filter((output) => 'release' in output).map(({ release }) => release)
    if (factors.length > 0)
      await cache?.put(factors.map(({ key, value }) => ({ ...parseFactorKey(String(key)), value })))
    if (released.length > 0) await cache?.drop(released)
  }
}
