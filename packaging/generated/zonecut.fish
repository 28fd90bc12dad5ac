# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_zonecut_global_optspecs
    string join \n h/help V/version
end

function __fish_zonecut_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_zonecut_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_zonecut_using_subcommand
    set -l cmd (__fish_zonecut_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c zonecut -n "__fish_zonecut_needs_command" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_needs_command" -s V -l version -d 'Print version'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "serve" -d 'Answer queries, in the foreground, until SIGTERM'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "check" -d 'Report what is wrong with zones, each alone and all together'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "explain" -d 'Show the reply to a query, and each step that leads to it'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "diff" -d 'Show what the change from one zone file to another does to answers'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "compare" -d 'Ask two running servers the same questions, and show where their answers differ'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "query" -d 'Ask a server, and print its reply'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "dump" -d 'Print a zone as it is loaded: one record a line, in canonical order'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "reload" -d 'Make the running server read its files again, and report each zone\'s result'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "status" -d 'Show each zone of the running server: its role, its serial and what is wrong'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "health" -d 'Exit with 0 if a server answers, and with 1 if not'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "zone" -d 'Look at a zone of the running server, take it back, or have it transferred'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "backup" -d 'Copy what the running server has stored, with its keys, into a folder'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "dnssec" -d 'Look at the keys of signed zones, roll them over, or import them'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "sign" -d 'Sign a zone file, without a server'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "cache" -d 'Look at the running resolver\'s cache, or empty it'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "filter" -d 'Look at the running resolver\'s block lists and policy zones, or have lists fetched'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "import" -d 'Turn the configuration of BIND, NSD, Unbound or Knot into one for zonecut, and list what differs'
complete -c zonecut -n "__fish_zonecut_needs_command" -f -a "keygen" -d 'Print a new TSIG key for the configuration and for nsupdate, or a token for the API'
complete -c zonecut -n "__fish_zonecut_using_subcommand serve" -l zone -d 'A zone and its file; may be repeated' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand serve" -l listen -d 'Where to answer over UDP and TCP; may be repeated [default: 127.0.0.1:5300 and [::1]:5300]' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand serve" -l threads -d 'How many UDP workers to run [default: the usable cores]' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand serve" -l block -d 'Block the names in this list, and resolve for the local networks too; may be repeated' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand serve" -s c -l config -d 'The configuration file; the other options add to it or override it' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand serve" -l recursive -d 'Resolve and validate for clients on this machine, as an empty [resolver] table does'
complete -c zonecut -n "__fish_zonecut_using_subcommand serve" -l replace -d 'Take over from the server that has this configuration\'s state folder, if one does'
complete -c zonecut -n "__fish_zonecut_using_subcommand serve" -l detached -d 'For `reload --upgrade`: leave the caller\'s session, and log to standard output once serving'
complete -c zonecut -n "__fish_zonecut_using_subcommand serve" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand check" -l zone -d 'A zone and its file; may be repeated' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand check" -l origin -d 'The zone\'s name, for files that do not state it' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand check" -s c -l config -d 'The zones of this configuration' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand check" -l check-names -d 'What to do about hosts whose names are not host names: ignore, warn or refuse' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand check" -s A -l allow -d 'Leave out the warnings with this code; may be repeated' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand check" -s D -l deny -d 'Make errors of the warnings with this code, or with `warnings` of all; may be repeated' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand check" -l all -d 'Show every warning, and not only the first 20 of each kind in a zone'
complete -c zonecut -n "__fish_zonecut_using_subcommand check" -l json -d 'Print all findings as one JSON array'
complete -c zonecut -n "__fish_zonecut_using_subcommand check" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l bufsize -d 'The UDP size that the client offers; 0 asks without EDNS' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l client -d 'Ask as this client, with its view and its rights [default: one to which nothing is closed]' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l key -d 'The TSIG key that the client signs with' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l to -d 'The address of the server that the client asks' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l zone -d 'A zone and its file; may be repeated' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l origin -d 'The zone\'s name, for files that do not state it' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -s c -l config -d 'The zones of this configuration' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l dnssec -d 'Ask for signatures and proofs'
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l tcp -d 'Ask as if over TCP'
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l fresh -d 'Resolve from an empty cache, and leave the server\'s own alone'
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l json -d 'Print one JSON object'
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -l live -d 'Ask the server that runs with this configuration, which also explains recursion'
complete -c zonecut -n "__fish_zonecut_using_subcommand explain" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand diff" -l origin -d 'The zone\'s name, if the files do not state it' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand diff" -l all -d 'Show every query, and not only the first 20 of each effect'
complete -c zonecut -n "__fish_zonecut_using_subcommand diff" -l exit-code -d 'Exit with 1 if any answer changes'
complete -c zonecut -n "__fish_zonecut_using_subcommand diff" -l json -d 'Print all effects as one JSON array'
complete -c zonecut -n "__fish_zonecut_using_subcommand diff" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand compare" -s c -l config -d 'The configuration whose names are asked about' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand compare" -l replay -d 'Ask the questions in a query log of zonecut\'s or BIND\'s, or in a dnstap file, instead' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand compare" -l source -d 'Ask from this address of the machine; may be repeated' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand compare" -l key -d 'Sign the queries with this key of the configuration; may be repeated' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand compare" -l rate -d 'The most queries a second, to each server' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand compare" -l timeout -d 'How long to wait before a query is sent again' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand compare" -l examples -d 'How many names to show for each cause' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand compare" -l json -d 'Print the result as one JSON object'
complete -c zonecut -n "__fish_zonecut_using_subcommand compare" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s x -d 'Ask for the name of this address' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s q -d 'The name, if it could be taken for another word' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s t -d 'The type, or IXFR=SERIAL' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s c -d 'The class: IN, CH, HS or CLASS123' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s y -d 'Sign with this TSIG key, and verify the reply; other users can see it, so prefer -k' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s k -d 'Sign with the TSIG key in this file, from `zonecut keygen` or BIND, and verify the reply' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l hints -d 'The root\'s servers for +trace [default: built in]' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s p -l port -d 'The server\'s port' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l tls-name -d 'The name that the server\'s certificate must have [default: SERVER]' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l tls-ca -d 'Trust the certificates in this PEM file, and not the system\'s' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l path -d 'The path for HTTPS [default: /dns-query]' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l bufsize -d 'The UDP size to offer; 0 asks without EDNS' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l timeout -d 'How many seconds to wait for a reply' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s 4 -d 'Use only IPv4'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s 6 -d 'Use only IPv6'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l tcp -d 'Ask over TCP from the start'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l tls -d 'Ask over TLS, on port 853'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l https -d 'Ask over HTTPS, on port 443'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l quic -d 'Ask over QUIC, on port 853'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l dnssec -d 'Ask for signatures and proofs'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l cd -d 'Take data that does not validate'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l no-recurse -d 'Do not ask for recursion'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l short -d 'Print only the data of the answer'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -l json -d 'Print one JSON object'
complete -c zonecut -n "__fish_zonecut_using_subcommand query" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand dump" -l origin -d 'The zone\'s name, if the file does not state it' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand dump" -l generic -d 'Print every record in the form of RFC 3597'
complete -c zonecut -n "__fish_zonecut_using_subcommand dump" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand reload" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand reload" -l upgrade -d 'If the server is not this program, start `serve --replace` instead, and wait for that'
complete -c zonecut -n "__fish_zonecut_using_subcommand reload" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand status" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand status" -l json -d 'Print one JSON array'
complete -c zonecut -n "__fish_zonecut_using_subcommand status" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand health" -s c -l config -d 'Ask the server that was started with this configuration, at its first address that is up' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand health" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "export" -d 'Print the zone as it is served, as a zone file'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "history" -d 'List the recent changes, the oldest first'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "diff" -d 'Show what differs between two serials, or between the zone\'s file and the live zone'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "rollback" -d 'Bring back the records of an earlier version, under a new serial'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "reset" -d 'Make the zone just what its file has now, without its updates or a rollback'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "refresh" -d 'Have a secondary ask its primaries for a later version now'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "retransfer" -d 'Have a secondary fetch the whole zone again, whatever its serial'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "notify" -d 'Announce the current version to the secondaries once more'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "restore" -d 'Serve a zone again that was deleted through the API'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and not __fish_seen_subcommand_from export history diff rollback reset refresh retransfer notify restore purge" -f -a "purge" -d 'Delete the stored updates or the kept copy of a zone that no longer uses them'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from export" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from export" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from export" -l serial -d 'Print this earlier version' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from export" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from history" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from history" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from history" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from diff" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from diff" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from diff" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from rollback" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from rollback" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from rollback" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from reset" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from reset" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from reset" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from refresh" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from refresh" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from refresh" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from retransfer" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from retransfer" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from retransfer" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from notify" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from notify" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from notify" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from restore" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from restore" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from restore" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from purge" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from purge" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand zone; and __fish_seen_subcommand_from purge" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand backup" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand backup" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and not __fish_seen_subcommand_from status roll confirm unsign override import" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and not __fish_seen_subcommand_from status roll confirm unsign override import" -f -a "status" -d 'Show each key, its state and its next event, and the DS for the registrar'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and not __fish_seen_subcommand_from status roll confirm unsign override import" -f -a "roll" -d 'Start a roll-over of the KSK, or of all keys if `sign-algorithm` has changed'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and not __fish_seen_subcommand_from status roll confirm unsign override import" -f -a "confirm" -d 'Say that the parent has just the DS records which `status` shows'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and not __fish_seen_subcommand_from status roll confirm unsign override import" -f -a "unsign" -d 'Have the DS removed, wait for caches to lose it, and stop signing'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and not __fish_seen_subcommand_from status roll confirm unsign override import" -f -a "override" -d 'Publish what is held back because it would make the zone bogus'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and not __fish_seen_subcommand_from status roll confirm unsign override import" -f -a "import" -d 'Take over the keys that a zone is signed with'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from status" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from status" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from status" -l json -d 'Print one JSON array'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from status" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from roll" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from roll" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from roll" -l zsk -d 'Replace the ZSK instead'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from roll" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from confirm" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from confirm" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from confirm" -l other-signers -d 'Say instead that the zone\'s other signers publish its new keys'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from confirm" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from unsign" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from unsign" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from unsign" -l cancel -d 'Keep the zone signed after all, or sign it anew'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from unsign" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from override" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from override" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from override" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from import" -l view -d 'The view that has the zone as its own' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from import" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand dnssec; and __fish_seen_subcommand_from import" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -l origin -d 'The zone\'s name, if the file does not state it' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -s o -l output -d 'Where to write; `-` is standard output [default: FILE.signed]' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -l keys -d 'The zone\'s keys, which are made the first time [default: FILE.keys]' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -l key -d 'Sign instead with BIND\'s or Knot\'s keys, as `dnssec import` takes them; may be repeated' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -s a -l algorithm -d 'For new keys: ecdsap256sha256, ed25519 or rsasha256 [default: the first]' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -l days -d 'How long the signatures last' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -l serial -d 'Raise the serial above the file\'s and the last output\'s: increment, date or unixtime' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -l nsec3 -d 'Use NSEC3, with no salt and no extra iterations'
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -l opt-out -d 'Use NSEC3, and leave delegations without a DS out of it'
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -l single-key -d 'For new keys: make one key that signs all'
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -l other-signers -d 'Publish the file\'s DNSKEY, CDS and CDNSKEY records beside its own'
complete -c zonecut -n "__fish_zonecut_using_subcommand sign" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand cache; and not __fish_seen_subcommand_from show flush" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand cache; and not __fish_seen_subcommand_from show flush" -f -a "show" -d 'Print each cached RRset and denial with its rank, its security and its origin'
complete -c zonecut -n "__fish_zonecut_using_subcommand cache; and not __fish_seen_subcommand_from show flush" -f -a "flush" -d 'Forget what is cached'
complete -c zonecut -n "__fish_zonecut_using_subcommand cache; and __fish_seen_subcommand_from show" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand cache; and __fish_seen_subcommand_from show" -l json -d 'Print one JSON array'
complete -c zonecut -n "__fish_zonecut_using_subcommand cache; and __fish_seen_subcommand_from show" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand cache; and __fish_seen_subcommand_from flush" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand cache; and __fish_seen_subcommand_from flush" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand filter; and not __fish_seen_subcommand_from status refresh" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand filter; and not __fish_seen_subcommand_from status refresh" -f -a "status" -d 'Show each filter: its rules, its hits and what is wrong'
complete -c zonecut -n "__fish_zonecut_using_subcommand filter; and not __fish_seen_subcommand_from status refresh" -f -a "refresh" -d 'Read or fetch a filter\'s list now, and wait for that'
complete -c zonecut -n "__fish_zonecut_using_subcommand filter; and __fish_seen_subcommand_from status" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand filter; and __fish_seen_subcommand_from status" -l json -d 'Print one JSON array'
complete -c zonecut -n "__fish_zonecut_using_subcommand filter; and __fish_seen_subcommand_from status" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand filter; and __fish_seen_subcommand_from refresh" -s c -l config -d 'The configuration that the server was started with' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand filter; and __fish_seen_subcommand_from refresh" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand import" -l from -d 'Whose it is [default: told by its content]' -r -f -a "bind\t''
nsd\t''
unbound\t''
knot\t''"
complete -c zonecut -n "__fish_zonecut_using_subcommand import" -s o -l output -d 'Write this new file, for its owner alone, and copy the keys of signed zones into its state folder [default: standard output]' -r -F
complete -c zonecut -n "__fish_zonecut_using_subcommand import" -l json -d 'Print one JSON object, with the configuration and the notes'
complete -c zonecut -n "__fish_zonecut_using_subcommand import" -s h -l help -d 'Print help'
complete -c zonecut -n "__fish_zonecut_using_subcommand keygen" -s a -l algorithm -d 'hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384 or hmac-sha512' -r
complete -c zonecut -n "__fish_zonecut_using_subcommand keygen" -l format -d 'Which form to print' -r -f -a "all\t'A [[key]] table, with the other forms as comments'
bind\t'Only the statement that BIND and `nsupdate -k` read'"
complete -c zonecut -n "__fish_zonecut_using_subcommand keygen" -l role -d 'What the token may do beyond the zones that name it' -r -f -a "read\t''
admin\t''"
complete -c zonecut -n "__fish_zonecut_using_subcommand keygen" -l token -d 'Make a token for the HTTP API and the console instead'
complete -c zonecut -n "__fish_zonecut_using_subcommand keygen" -s h -l help -d 'Print help (see more with \'--help\')'
