# Fills a hash with nested records, then replaces half of them. The argument is a scale.
use strict;
use warnings;

my $count = int(150_000 * $ARGV[0]) + 1;
my %records;
for my $id (1 .. $count) {
    $records{"key-$id"} = {id => $id, text => 'x' x ($id % 400), parts => [$id, "part-$id"]};
}
for my $id (grep { $_ % 2 } 1 .. $count) {
    my $old = delete $records{"key-$id"};
    $records{"new-$id"} = [split /-/, "$old->{text}-$old->{parts}[1]"];
}
print scalar(keys %records), "\n";
