// Aedes on loopback: node aedes.mjs MODULE HOST PORT OPTIONS. aedes.py explains the options.
import { createServer } from 'node:net'
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'

const [module, host, port, json] = process.argv.slice(2)
const options = JSON.parse(json)
const { Aedes } = await import(pathToFileURL(module))
const broker = await Aedes.createBroker({ keepaliveLimit: options.keep_alive ?? 0 })
const bars = (option, client, topic) =>
  options[option] && client?.id.startsWith('lab2mqtt') && new RegExp(options[option]).test(topic)

broker.authorizePublish = (client, packet, done) => {
  if (options.ignore_retain) packet.retain = false
  const tooLarge = packet.payload.length > options.largest_payload
  if (tooLarge || bars('dropped_topics', client, packet.topic)) packet.topic = '$dropped'
  done(bars('fatal_topics', client, packet.topic) ? new Error('barred') : null)
}

broker.authorizeSubscribe = (client, subscription, done) => {
  if (bars('fatal_filters', client, subscription.topic)) return done(new Error('barred'))
  done(null, bars('refused_filters', client, subscription.topic) ? null : subscription)
}

if (options.retained_delay) {
  const { persistence } = broker
  const stream = persistence.createRetainedStreamCombi.bind(persistence)
  persistence.createRetainedStreamCombi = (filters) =>
    Readable.from((async function * () {
      await sleep(options.retained_delay * 1000)
      yield * stream(filters)
    })())
}

if (options.replay_delay !== undefined) {
  const last = new Map()
  const matches = (filter, topic) =>
    new RegExp(`^${filter.replaceAll('+', '[^/]*').replace('#', '.*')}$`).test(topic)
  broker.persistence.createRetainedStreamCombi = () => Readable.from([])
  broker.on('publish', ({ topic, payload }, client) => client && last.set(topic, payload))
  broker.on('subscribe', async (subscriptions, client) => {
    if (!client.id.startsWith('lab2mqtt')) return
    const waiting = [...last].filter(([topic]) => subscriptions.some((each) => matches(each.topic, topic)))
    await sleep(options.replay_delay * 1000)
    for (const [topic, payload] of waiting) {
      client.publish({ topic, payload, qos: 0, retain: false }, () => {})
    }
  })
}

createServer({ noDelay: true }, broker.handle).listen(port, host, () => console.log('Aedes is running'))
