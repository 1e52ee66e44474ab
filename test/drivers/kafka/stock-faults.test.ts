/**
 * Faults of stock kafkajs that need no broker to show. If one of these fails after an upgrade, a part of ours may
 * have lost its reason to exist. The faults that do need a broker are shown beside the tests of our own behaviour.
 */
import plainMechanism from 'kafkajs/src/broker/saslAuthenticator/plain'
import RequestQueue from 'kafkajs/src/network/requestQueue'
import createSendMessages from 'kafkajs/src/producer/sendMessages'
import Decoder from 'kafkajs/src/protocol/decoder'
import { createErrorFromCode } from 'kafkajs/src/protocol/error'
import decodeStockBatch from 'kafkajs/src/protocol/recordBatch/v0/decoder'
import stockMetadata from 'kafkajs/src/protocol/requests/metadata/v6/request'
import createRetrier from 'kafkajs/src/retry'
import { encodeBatches } from '../../../src/drivers/kafka/protocol/batch-encoder'
import { ConnectionFault } from '../../../src/drivers/kafka/protocol/faults'
import { metadata } from '../../../src/drivers/kafka/protocol/requests'
import { loginWith } from '../../../src/drivers/kafka/protocol/sasl'
import { silentLogger } from '../../../src/support/logger'

const logger = { ...silentLogger, error() {} }

test('an idle connection rearms a timer every millisecond', () => {
  jest.useFakeTimers()
  const queue = new RequestQueue({ logger })
  const wakeUps = jest.spyOn(queue, 'checkPendingRequests')
  queue.checkPendingRequests()
  jest.advanceTimersByTime(1000)
  jest.useRealTimers()
  expect(wakeUps.mock.calls.length).toBeGreaterThan(500)
})

test('a damaged batch is delivered', async () => {
  const producer = { transactionalId: null, producerId: 1n, producerEpoch: 0 }
  const [{ parts }] = encodeBatches([{ key: null, value: Buffer.from('1.5') }], { producer, sequence: 0, timeMs: 0 })
  const bytes = Buffer.concat(parts)
  bytes.write('9', bytes.lastIndexOf('1.5'))
  expect(String((await decodeStockBatch(new Decoder(bytes))).records[0].value)).toBe('9.5')
})

test('a send resolves without a record whose leader moved to a broker that had answered', async () => {
  const written = []
  const leaders = [0, 1]
  const broker = (nodeId) => ({
    nodeId,
    isConnected: () => true,
    async produce({ topicData }) {
      if (nodeId === 1) {
        await new Promise(setImmediate)
        leaders[1] = 0
        throw createErrorFromCode(6)
      }
      written.push(...topicData[0].partitions.map(({ partition }) => partition))
      return { topics: [] }
    },
  })
  const brokers = [broker(0), broker(1)]
  const nothing = async () => {}
  const cluster = {
    ...{ addMultipleTargetTopics: nothing, refreshMetadata: nothing, refreshMetadataIfNecessary: nothing },
    isConnected: () => true,
    findTopicPartitionMetadata: () => leaders.map((leader, partitionId) => ({ partitionId, leader })),
    findLeaderForPartitions: () => (leaders[1] === 1 ? { 0: [0], 1: [1] } : { 0: [0, 1] }),
    findBroker: async ({ nodeId }) => brokers[nodeId],
  }
  const eosManager = new Proxy({}, { get: () => () => false })
  const partitioner = ({ message }) => message.partition
  const retrier = createRetrier({ initialRetryTime: 1 })
  const messages = [0, 1].map((partition) => ({ partition, value: 'x' }))
  await createSendMessages({ logger, cluster, partitioner, eosManager, retrier })({
    topicMessages: [{ topic: 't', messages }],
  })
  expect(written).toEqual([0])
})

test('a connection lost in mid-login counts as a failed login, and with us as a passing fault', async () => {
  const sasl = { mechanism: 'plain', username: 'u', password: 'p' } as const
  const lose = () => Promise.reject(new ConnectionFault('Lost.'))
  const stock = plainMechanism(sasl)({ logger, saslAuthenticate: lose })
  await expect(stock.authenticate()).rejects.toMatchObject({ retriable: false })
  const send = jest.fn().mockResolvedValueOnce({ errorCode: 0, mechanisms: [] }).mockImplementation(lose)
  await expect(loginWith(sasl, logger)('', send)).rejects.toThrow(ConnectionFault)
})

test('asking about no topics asks about them all', async () => {
  const ALL_TOPICS = -1
  expect((await stockMetadata({ topics: [] }).encode()).buffer.readInt32BE()).toBe(ALL_TOPICS)
  expect(metadata({ topics: [] }).body[0].readInt32BE()).toBe(0)
})
