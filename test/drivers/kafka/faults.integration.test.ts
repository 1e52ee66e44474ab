import { once } from 'node:events'
import { createServer } from 'node:net'
import { connectKafka, reachCluster } from '../../../src/drivers/kafka'
import { ConnectionFault } from '../../../src/drivers/kafka/protocol/faults'
import { appender, fencer } from '../../../src/drivers/kafka/writer'
import { FencedError } from '../../../src/log/log'
import { UnavailableError } from '../../../src/support/errors'
import { silentLogger } from '../../../src/support/logger'
import { testServices } from '../../helpers/services'
import { newTopic, readAll, record, texts, unique } from './support'

const { brokers } = testServices()
const clusters = []
let log

beforeAll(async () => (log = await connectKafka({ brokers }, silentLogger)))
afterAll(() => Promise.all([log, ...clusters].map((one) => one.close())))

/** The real broker, behind a network that meddles with the requests of one API, counted from 1. */
async function meddling(apiName, meddle) {
  const cluster = await reachCluster({ brokers }, silentLogger)
  const { controller: broker } = await cluster.survey([])
  const send = broker.send.bind(broker)
  let count = 0
  broker.send = (request, lane) => {
    const deliver = () => send(request, lane)
    return request.apiName === apiName ? meddle(++count, deliver) : deliver()
  }
  clusters.push(cluster)
  return cluster
}

const newWriter = (cluster) => fencer(cluster)(unique('id'))
const lose = () => Promise.reject(new ConnectionFault('Lost.'))
const lossy = (count, deliver) => (count % 4 === 1 ? lose() : count % 7 === 3 ? deliver().then(lose) : deliver())

test.each([
  ['append', async (cluster, records) => appender(cluster)(records)],
  ['commit', async (cluster, records) => (await newWriter(cluster)).commit(records)],
])('%s neither loses, doubles nor reorders when requests and answers go missing', async (_, write) => {
  const at = await newTopic(log)
  const numbers = Array.from({ length: 10 }, (_, index) => index)
  const records = numbers.map((number) => record(at, `${number}`.padEnd(530_000)))
  await write(await meddling('Produce', lossy), records)
  expect(texts(await readAll(log, at)).map(Number)).toEqual(numbers)
})

test('on a distant cluster, a transaction that loses more answers than the broker remembers is aborted whole', async () => {
  const at = await newTopic(log)
  let losing = false
  const cluster = await meddling('Produce', (count, deliver) =>
    losing && count <= 9 ? deliver().then(lose) : deliver(),
  )
  Object.defineProperty(cluster, 'isDistant', { value: true })
  const writer = await newWriter(cluster)
  await writer.commit([record(at, 'kept')])
  losing = true
  await expect(writer.commit(Array(8).fill(record(at, ''.padEnd(530_000))))).rejects.toThrow(FencedError)
  expect(texts(await readAll(log, at))).toEqual(['kept'])
})

test('a commit whose answer is lost succeeds once, and its epoch is not used again', async () => {
  const at = await newTopic(log)
  const cluster = await meddling('EndTxn', (count, deliver) => (count === 1 ? deliver().then(lose) : deliver()))
  const writer = await newWriter(cluster)
  await writer.commit([record(at, 'once')])
  await expect(writer.commit([record(at, 'never')])).rejects.toThrow(UnavailableError)
  expect(texts(await readAll(log, at))).toEqual(['once'])
})

test.each([-1, 52])('a coordinator that answers with the error %i is asked again', async (errorCode) => {
  const at = await newTopic(log)
  const cluster = await meddling('EndTxn', (count, deliver) =>
    count === 1 ? Promise.resolve({ errorCode }) : deliver(),
  )
  await (await newWriter(cluster)).commit([record(at, 'once')])
  expect(texts(await readAll(log, at))).toEqual(['once'])
})

test('appends behind a failed one fail too, and a later one is not mistaken for a repeat', async () => {
  const at = await newTopic(log)
  let behind
  const fail = () => {
    behind = append([record(at, 'behind')])
    return Promise.reject(new Error('Unknown outcome.'))
  }
  const append = appender(
    await meddling('Produce', (count, deliver) => (count === 1 ? deliver().then(fail) : deliver())),
  )
  await expect(append([record(at, 'unknown')])).rejects.toThrow('Unknown outcome.')
  await expect(behind).rejects.toThrow('Unknown outcome.')
  await append([record(at, 'later')])
  expect(texts(await readAll(log, at))).toEqual(['unknown', 'later'])
})

describe('connecting', () => {
  async function listen(onSocket) {
    const server = createServer((socket) => onSocket(socket.resume().on('error', () => {})))
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return { server, address: `127.0.0.1:${server.address().port}` }
  }

  test('names every address that is shut, silent or no broker, and the flag', async () => {
    const [silent, web, shut] = [
      await listen(() => {}),
      await listen((socket) => socket.write('HTTP/1.1 400 Bad Request\r\n\r\n')),
      await listen(() => {}),
    ]
    shut.server.close()
    const addresses = [silent, web, shut].map(({ address }) => address)
    const withOneGood = await connectKafka({ brokers: [...addresses, ...brokers] }, silentLogger)
    expect(await withOneGood.partitionCount(unique('absent'))).toBeNull()
    await withOneGood.close()

    const error = await connectKafka({ brokers: addresses }, silentLogger).catch((error) => error)
    expect(error).toBeInstanceOf(UnavailableError)
    for (const part of [...addresses, 'ECONNREFUSED', '--brokers']) expect(error.message).toContain(part)
    await Promise.all([silent, web].map(({ server }) => once(server.close(), 'close')))
  })

  test.each(['', 'localhost', '127.0.0.1:0', '127.0.0.1:99999', 'user:secret@127.0.0.1'])(
    'refuses %j as an address',
    (address) => expect(connectKafka({ brokers: [address] }, silentLogger)).rejects.toThrow(/^--brokers(?!.*secret)/),
  )
})
