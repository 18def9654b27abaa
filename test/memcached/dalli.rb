# Uses Dalli as an application would: ruby dalli.rb ADDRESS [USER SECRET]. The keyspace must be empty.
require "dalli"

Dalli.logger.level = Logger::ERROR
address, username, password = ARGV
cache = username ? Dalli::Client.new(address, username:, password:) : Dalli::Client.new(address)

def expect(expected, actual)
  raise "expected #{expected.inspect[0, 200]}, got #{actual.inspect[0, 200]}" if expected != actual
end

user = { "name" => "Zoë", "roles" => %i[admin editor] }
cache.set("user", user, 600)
expect user, cache.get("user")
expect nil, cache.get("absent")
expect false, cache.add("user", 1)
cache.replace("absent", 1)
expect [1, 1], [cache.fetch("lazy") { 1 }, cache.fetch("lazy") { 2 }]

# Dalli compresses this one.
page = Random.new(1).bytes(200_000) * 2
cache.set("page", page)
expect page, cache.get("page")

value, token = cache.get_cas("lazy")
newer = cache.set_cas("lazy", value + 1, token)
expect [2, newer], cache.get_cas("lazy")
expect false, cache.set_cas("lazy", 9, token)
expect false, cache.delete_cas("lazy", token)
expect true, cache.delete_cas("lazy", newer)

expect nil, cache.incr("hits")
expect [10, 15, 0], [cache.incr("hits", 1, 0, 10), cache.incr("hits", 5), cache.decr("hits", 99)]
cache.set("log", "b", 0, raw: true)
cache.append("log", "c")
cache.prepend("log", "a")
expect "abc", cache.gat("log", 600)
expect [true, nil], [cache.touch("log", 600), cache.touch("absent", 600)]

# These go to every partition, in quiet form.
many = (1..300).to_h { |number| ["key#{number}", [number]] }
cache.multi { many.each { |key, item| cache.set(key, item) } }
expect many, cache.get_multi(many.keys + ["absent"])

cache.set("total", 0)
4.times.map do
  Thread.new do
    own = Dalli::Client.new(address, username:, password:)
    10.times { nil until own.cas("total") { |total| total + 1 } }
  end
end.each(&:join)
expect 40, cache.get("total")

# These two visit every partition, which on a crowded machine can take more than the usual second.
patient = Dalli::Client.new(address, username:, password:, socket_timeout: 30)
expect "305", patient.stats[address]["curr_items"]
expect ["1.6.18-weft"], cache.version.values
patient.flush
expect({}, cache.get_multi(many.keys))
cache.set("log", "done", 0, raw: true)
puts cache.get("log")
